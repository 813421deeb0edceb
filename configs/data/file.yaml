# A file of your own: give data.path. Without one, the quick preset takes wine.
names: ${preset:[],[wine]}
