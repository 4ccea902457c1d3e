"""Fields on meshes: VTK's own formats, Exodus, OpenFOAM and XDMF."""
