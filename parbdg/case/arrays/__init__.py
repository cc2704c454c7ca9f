"""Potentials and starts that users give as values, in files or in memory.

`sources` is the way in. `formats` hands a file to the reader of its format, which reports its
`contents`. `columns` and `variables` find the values and their coordinates there, and give
`samples`. `placement` puts those on a grid, and `misreads` looks for signs of another one.

What a file declares is heeded. Where two readings still fit, the file is refused or warned about.
A reader raises ValueError for a fault of the file, and `sources` adds the key and the path.
"""
