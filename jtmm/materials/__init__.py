"""From a wavelength to a refractive index."""
