"""Factors that turn laboratory units into SI, and the physical constants."""

import math

nm = 1e-9
um = 1e-6
mm = 1e-3
deg = math.pi / 180

VACUUM_IMPEDANCE = 376.730313412  # ohms
PLANCK = 6.62607015e-34  # joule seconds
LIGHT_SPEED = 299792458.0  # metres per second
ELECTRON_VOLT_METRES = 1.2398419843320026e-6  # a photon's energy in eV times its wavelength
ELEMENTARY_CHARGE = 1.602176634e-19  # coulombs
BOLTZMANN = 1.380649e-23  # joules per kelvin
