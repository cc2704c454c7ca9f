"""Fields that are symmetric about z, or have one angular momentum about it, on a grid in (r, z).

The radius and the azimuth take the places of x and y. Their entries in a sector's parity are both
the *order* m: the field goes as cos(m theta) and sin(m theta). A component of the state may wind
as exp(i s theta), and that factor is left out of all its fields.
"""
