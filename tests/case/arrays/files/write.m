% Writes the octave-* files. They come from Octave 7.3.
save_header_format_string("# Created by Octave 7.3.0");
x = -4:0.5:3.5;
y = linspace(-2, 1.5, 8);
[X, Y] = ndgrid(x, y);

% Everything but x and trap is clutter that must not be taken for values.
trap = x.^2 + x/4;
names = {"first", "second"};
options = struct("depth", 3, "title", "a trap");
shape = @(t) t + y;
save -text octave-1d.txt names shape x options trap
save -hdf5 octave-1d.h5 names shape x options trap

V = X.^2 + Y + X.*Y/4;
thin = sparse(V);
psi = V + 1i*X;
cells = {V, V};
save -text octave-2d.txt x y V thin psi cells
save -hdf5 octave-2d.h5 x y V thin psi cells
