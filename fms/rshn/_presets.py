"""The two networks on offer, and how each is trained."""

from typing import NamedTuple

from ._network import Architecture


class Preset(NamedTuple):
    architecture: Architecture
    crop: int  # side of a training sample, in pixels
    clip_length: int
    clips: int  # in a batch of clips
    stills: int  # in a batch of single frames
    clip_share: float  # of the batches; single frames teach more for their cost
    hard_share: float = 0.3  # of the single frames, which get other textures and a worse camera
    plain_share: float = 0.2  # of the other single frames, which are only cut out and mirrored
    speeds: tuple[float, float] = (0.04, 0.6)  # of the cells in made clips, in radii a frame


PRESETS = {
    "small": Preset(
        Architecture((32, 48, 48, 64), stride=2, first_recurrent=2, residual=True, head="centers"),
        crop=112,
        clip_length=4,
        clips=2,
        stills=6,
        clip_share=0.2,
    ),
    "paper": Preset(
        Architecture((64,) * 7, stride=1, first_recurrent=0, residual=False, head="cosine"),
        crop=256,
        clip_length=8,
        clips=1,
        stills=0,
        clip_share=1.0,
    ),
}
