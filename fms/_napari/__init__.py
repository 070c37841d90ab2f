"""The napari plugin, declared in `napari.yaml`. It calls only the public functions of fms."""
