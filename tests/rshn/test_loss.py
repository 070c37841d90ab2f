import numpy as np
import pytest
import torch

from fms.rshn import cosine_embedding_loss
from fms.rshn._labels import as_markers
from fms.rshn._losses import _center_targets, training_loss
from tests.rshn.scenes import discs


def embed(labels, axes):
    """Give label i the unit vector along axes[i]."""
    return torch.eye(4)[torch.tensor(axes)[labels]].movedim(-1, 2)


def by_the_formula(embedding, labels, radius):
    vectors = np.moveaxis(embedding, 1, -1)
    units = vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
    places = np.moveaxis(np.indices(labels.shape)[1:], 0, -1)
    terms = [1 - units[labels == 0, 0].mean() + (units[labels > 0, 0] ** 2).mean()]
    for cell in np.unique(labels[labels > 0]):
        own = labels == cell
        mean = vectors[own].mean(0)
        cosines = units @ (mean / np.linalg.norm(mean))
        distance = np.linalg.norm(places[..., None, :] - places[own], axis=-1).min(-1)
        near = (labels > 0) & ~own & (distance <= radius)
        terms.append(1 - cosines[own].mean() + ((cosines[near] ** 2).mean() if near.any() else 0))
    return np.mean(terms)


@pytest.mark.parametrize("radius", [0, 1, 2.5, 50, np.inf])
def test_equals_the_formula(radius):
    rng = np.random.default_rng(0)
    labels = rng.choice([-1, 0, 3, 8, 10**9], (2, 2, 9, 11), p=[0.1, 0.78, 0.04, 0.04, 0.04])
    embedding = rng.normal(size=(2, 2, 5, 9, 11))
    expected = np.mean(
        [by_the_formula(*clip, radius) for clip in zip(embedding, labels, strict=True)]
    )
    loss = cosine_embedding_loss(torch.tensor(embedding), torch.tensor(labels), radius=radius)
    assert loss.item() == pytest.approx(expected)


def test_only_neighbours_must_differ():
    labels = torch.tensor([[[[1, 0, 0, 0, 2]]]])
    shared = embed(labels, [0, 1, 1])
    assert cosine_embedding_loss(shared, labels, radius=3) == 0
    assert cosine_embedding_loss(shared, labels, radius=4) == pytest.approx(2 / 3)
    assert cosine_embedding_loss(embed(labels, [0, 1, 2]), labels, radius=4) == 0


def test_a_cell_must_keep_its_vector_over_time():
    labels = torch.tensor([[[[0, 1]], [[0, 1]]]])
    changing = torch.cat([embed(labels[:, :1], [0, 1]), embed(labels[:, 1:], [0, 2])], dim=1)
    assert cosine_embedding_loss(changing, labels) == pytest.approx((1 - 0.5**0.5) / 2)


@pytest.mark.parametrize("label", [-1, 0, 1])
@pytest.mark.parametrize("value", [0.0, 1.0])
def test_degenerate_clips_have_finite_gradients(label, value):
    embedding = torch.full((1, 2, 3, 4, 4), value, requires_grad=True)
    cosine_embedding_loss(embedding, torch.full((1, 2, 4, 4), label)).backward()
    assert embedding.grad.isfinite().all()


def test_gradient_is_right():
    rng = np.random.default_rng(0)
    labels = torch.tensor(rng.integers(-1, 3, (1, 2, 3, 3)))
    embedding = torch.tensor(rng.normal(size=(1, 2, 3, 3, 3)), requires_grad=True)
    assert torch.autograd.gradcheck(lambda e: cosine_embedding_loss(e, labels), embedding)


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_mixed_precision_changes_nothing(dtype):
    labels = torch.tensor(discs([(30, 30), (30, 60)]).astype(int))[None, None]
    embedding = 1000 * torch.rand(1, 1, 4, 96, 96, generator=torch.manual_seed(0))
    with torch.autocast("cpu", dtype):
        loss = cosine_embedding_loss(embedding, labels)
    assert loss == cosine_embedding_loss(embedding, labels)


def test_bad_arguments_are_named():
    embedding, labels = torch.ones(1, 1, 3, 4, 4), torch.ones(1, 1, 4, 4, dtype=torch.int64)
    with pytest.raises(ValueError, match="time axis"):
        cosine_embedding_loss(embedding[:, 0], labels[:, 0])
    with pytest.raises(TypeError, match="integers"):
        cosine_embedding_loss(embedding, labels.float())
    with pytest.raises(TypeError, match="must be a Tensor"):
        cosine_embedding_loss(embedding.numpy(), labels)
    with pytest.raises(ValueError, match="empty"):
        cosine_embedding_loss(embedding[:0], labels[:0])
    for radius in (-1, np.nan, None):
        with pytest.raises(ValueError, match="radius"):
            cosine_embedding_loss(embedding, labels, radius=radius)


def test_center_targets_point_at_the_centre():
    labels = discs([(30, 40)]).astype(np.int32)
    votes = 8 * _center_targets(labels)[1:3] + np.indices(labels.shape)
    np.testing.assert_allclose(votes[:, labels > 0].T, [[30, 40]] * (labels > 0).sum(), atol=1e-4)


@pytest.mark.parametrize(("head", "channels"), [("centers", 4), ("cosine", 16)])
def test_unknown_pixels_teach_nothing_and_markers_do(head, channels):
    labels = np.array([[[[0, 1, 1, -1, as_markers(np.int64(2))]]]])
    output = torch.randn(1, 1, channels, 1, 5, generator=torch.manual_seed(0), requires_grad=True)
    training_loss([output, output], labels, head).backward()
    assert (output.grad.abs().sum(2).ravel() > 0).tolist() == [True, True, True, False, True]
