"""What is said of clusters and batches."""

from gpuvarsel.errors import listing

#: A warning names the batches of at most this many clusters.
_MOST_NAMED = 8


def still_following(name: str, batches: dict[str, list[object]], is_batch: bool) -> str:
    """Return the warning on clusters that few batches hold. ``batches`` has those, by cluster."""
    named = [f"{k} ({listing(own, 3)})" for k, own in list(batches.items())[:_MOST_NAMED]]
    named += list(batches)[_MOST_NAMED:]
    subject = "Clusters {} still follow" if len(named) > 1 else "Cluster {} still follows"
    remedy = (
        "A type that only those batches hold cannot be told from an effect of the batch that is "
        "left, so judge by the markers."
        if is_batch
        else "Adjusting subtracts one mean from each level. If the levels hold the clusters in "
        "unequal shares, or move each in its own way, give it as the batch (batch, --batch)."
    )
    return (
        f"{subject.format(', '.join(named))} {name!r}: nearly all of the rows come from the levels "
        f"in brackets. {remedy}"
    )


def confounded(name: str) -> str:
    return (
        f"The clusters cannot be told apart from {name!r}: each of its levels holds one cluster "
        "alone. Only batches that share clusters can show which of the two made the differences."
    )


def nothing_within(name: str) -> str:
    return (
        f"No clusters remain within the batches of {name!r}, though the batches differ. If the "
        "groups that you look for are the batches, the two cannot be told apart, and the "
        "correction has removed them."
    )


def of_one_cluster(name: str, levels: list[object]) -> str:
    return (
        f"In {name!r}, all the rows of {listing(levels)} are in one cluster. A batch of one kind "
        "of row cannot be told apart from a shifted batch of another kind, so those labels may be "
        "wrong."
    )
