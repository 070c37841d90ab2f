"""What other cameras and lamps would do to normalised (T, H, W) training frames."""

import numpy as np
from scipy import ndimage

from ._draws import log_uniform, random_direction, smooth_field
from ._levels import Plane, normalize


def vary_exposure(frames: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    gamma = log_uniform(rng, 0.8, 1.25)
    frames = np.sign(frames) * np.abs(frames) ** gamma
    gain = log_uniform(rng, 0.15, 4) if rng.random() < 0.15 else log_uniform(rng, 0.65, 1.5)
    return gain * (frames + rng.normal(0, 0.008))


def renormalize(frames: np.ndarray, normalization: str) -> np.ndarray:
    return np.stack([normalize(Plane(frame), 1, normalization) for frame in frames])


def degrade(frames: np.ndarray, has_cells: bool, rng: np.random.Generator) -> np.ndarray:
    """Film (T, H, W) frames again with a worse microscope: blur and noise."""
    shape = frames.shape[1:]
    if rng.random() < 0.3:
        frames = ndimage.gaussian_filter(frames, rng.uniform(0.5, 1.4), axes=(1, 2))
    level = max(float(np.percentile(frames[0], 97)), 0.1) if has_cells else 1.0
    if rng.random() < 0.15:  # saturation
        frames = np.minimum(frames, level * rng.uniform(0.5, 1))
    deviation = level * log_uniform(rng, 0.015, 0.5)
    noise = rng.standard_normal(frames.shape, np.float32)
    if rng.random() < 0.3:  # as after resampling or compression
        width = rng.uniform(0.4, 0.9 if has_cells else 2.0)
        noise = ndimage.gaussian_filter(noise, width, axes=(1, 2))
        noise *= 0.6 / noise.std()
    if rng.random() < (0.15 if has_cells else 0.3):  # few photons
        photon = deviation**2 / level
        dark = photon * log_uniform(rng, 0.01, 2)
        counts = rng.poisson((np.maximum(frames, 0) + dark) / photon)
        frames = counts * photon - dark + np.minimum(frames, 0)
    else:
        shot = rng.uniform(0, 1.5) * np.maximum(frames, 0) / level
        frames = frames + deviation * noise * np.sqrt((1 + shot) / 1.5)
    if rng.random() < 0.1 and frames.mean() > 0:  # a black level set too high
        frames = np.maximum(frames, 0)
    if rng.random() < 0.1:  # hot pixels
        frames = frames + (rng.random(shape) < 0.001) * level * rng.uniform(0.5, 3)
    flicker = np.exp(rng.normal(0, 0.06, (len(frames), 1, 1)))
    return (frames * flicker).astype(np.float32)


def blemish(
    frames: np.ndarray, labels: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Add what normalising leaves of a glow, a speck, a line or a margin. None is a cell."""
    shape = frames.shape[1:]
    places = np.indices(shape, np.float32).transpose(1, 2, 0) - rng.uniform(0, shape)
    if rng.random() < 0.25:
        glow = np.maximum(smooth_field(shape, rng.uniform(20, 50), rng) + rng.uniform(-1, 1), 0)
        frames = frames + log_uniform(rng, 0.1, 1.5 if labels.any() else 10) * frames.std() * glow
    if rng.random() < 0.1:
        speck = np.linalg.norm(places, rng.choice([2, np.inf]), axis=2) < rng.uniform(1.5, 7)
        edge = ndimage.gaussian_filter(speck.astype(np.float32), rng.uniform(0, 0.55))
        frames = frames + max(frames.max(), 0.5) * log_uniform(rng, 1, 200) * edge
        frames = np.minimum(frames, frames[:, speck].min(initial=np.inf))
    if rng.random() < 0.03:
        direction = np.eye(2)[rng.integers(2)] if rng.random() < 0.7 else random_direction(rng)
        line = abs(places @ direction) < rng.uniform(0.5, 1.5)
        frames = frames + log_uniform(rng, 0.2, 30) * line
    if rng.random() < 0.05:
        kept = places @ random_direction(rng) < shape[0] / 4
        frames, labels = frames * kept, labels * kept
    return frames, labels
