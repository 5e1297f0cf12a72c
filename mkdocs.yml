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
  - The stack:
      - Materials: materials.md
      - Sheets, graded layers and rough faces: interfaces.md
      - Thick substrates: substrates.md
      - Crystals and surfaces: crystals.md
      - Turned crystals and polarimetry: turned.md
      - Saving: saving.md
  - Solvers:
      - Linear optics: linear.md
      - Nonlinear optics: nonlinear.md
      - Strong light: strong.md
      - Beams and the sampling contract: beams.md
      - Pulses: pulses.md
      - Modes: modes.md
      - Emitters: emitters.md
  - Workflows:
      - Design: design.md
      - Synthesis: synthesis.md
      - Reading measured files: reading.md
      - Fitting: fitting.md
      - Batches and GPUs: batches.md
      - Figures: figures.md
  - Reference:
      - The method: method.md
      - Limits: limits.md
      - Benchmarks: benchmarks.md
      - Coming from NonlinearTMM or tmm: migrating.md
      - API: api.md
