# A file of your own: give data.path.
names: []
