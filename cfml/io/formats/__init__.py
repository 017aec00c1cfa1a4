"""The file formats that users keep gains and positions in."""
