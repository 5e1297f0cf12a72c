site_name: jtmm
site_description: Light in layered media, in JAX
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
markdown_extensions: [pymdownx.highlight, pymdownx.superfences, tables, {toc: {permalink: true}}]
validation: {omitted_files: warn, unrecognized_links: warn, anchors: warn}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            members_order: source
            merge_init_into_class: true
            inherited_members: true
            filters: ["!^_"]
            docstring_options: {warn_missing_types: false}
nav:
  - Getting started: index.md
  - JAX for physicists: jax.md
  - Conventions: conventions.md
  - Coming from NonlinearTMM or tmm: migrating.md
  - Design:
      - Design a coating: coating.md
      - Linear optics: linear.md
      - Searches: design.md
      - Synthesis: synthesis.md
  - Measurements:
      - Fit a measurement: fitting.md
      - Reading files: reading.md
  - Harmonics:
      - Compute a harmonic: nonlinear.md
      - Tensors: crystals.md
      - Turned crystals and polarimetry: turned.md
      - Strong light: strong.md
  - Emitters:
      - Place an emitter: emitters.md
      - Modes: modes.md
  - Batches:
      - Run a batch: batches.md
      - Compilation: compilation.md
  - Real samples and real light:
      - Materials: materials.md
      - Sheets, graded layers and rough faces: interfaces.md
      - Thick substrates: substrates.md
      - Beams: beams.md
      - Pulses: pulses.md
  - In depth:
      - The accuracy of beams and pulses: accuracy.md
      - How the searches work: searching.md
      - The method: method.md
  - Reference:
      - Limits: limits.md
      - Benchmarks: benchmarks.md
      - Figures: figures.md
      - Saving: saving.md
      - API: api.md
