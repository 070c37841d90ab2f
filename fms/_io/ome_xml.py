"""What OME-XML says of its images, in an OME-TIFF or beside a Zarr store."""

from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

from fms._io.source import Metadata
from fms._io.spacing import spacing_of, usual_interval


def parse(xml: str | bytes | None) -> ElementTree.Element:
    """Broken metadata is no reason to refuse sound pixels, so it parses as empty."""
    with suppress(ElementTree.ParseError):
        return ElementTree.fromstring(xml or "")
    return ElementTree.Element("OME")


def image_metadata(root: ElementTree.Element, index: int) -> Metadata:
    images = root.findall("{*}Image/{*}Pixels")
    if index >= len(images):
        return Metadata()
    pixels = images[index]
    steps = {
        axis: (pixels.get(f"PhysicalSize{axis}"), pixels.get(f"PhysicalSize{axis}Unit", "µm"))
        for axis in "ZYX"
    }
    stated = spacing_of(T=(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit", "s")))
    spacing = spacing_of(**steps, T=_interval_of_planes(pixels)) | stated
    names = [
        channel.get("Name") or channel.get("Fluor", "") for channel in pixels.findall("{*}Channel")
    ]
    return Metadata(spacing, names if any(names) else ())


def files_of_set(root: ElementTree.Element, folder: Path) -> list[Path]:
    """List the files of all the images, also where a companion file describes them."""
    files = [folder / uuid.get("FileName", "") for uuid in root.iterfind(".//{*}UUID")]
    if (link := root.find("{*}BinaryOnly")) is not None:
        files.append(companion := folder / link.get("MetadataFile", ""))
        if companion.suffix.lower() in (".ome", ".xml") and companion.is_file():
            uuids = parse(companion.read_bytes()).iterfind(".//{*}UUID")
            files += [folder / uuid.get("FileName", "") for uuid in uuids]
    return [file for file in dict.fromkeys(files) if file != folder]


def _interval_of_planes(pixels: ElementTree.Element) -> tuple[float | None, str]:
    planes = pixels.findall("{*}Plane[@DeltaT][@TheZ='0'][@TheC='0']")
    times = sorted(float(plane.attrib["DeltaT"]) for plane in planes)
    return usual_interval(times), planes[0].get("DeltaTUnit", "s") if planes else "s"
