"""The numerical core: tensors in, immutable results out.

It imports no pandas, scikit-learn or plotting. ``docs/architecture.md`` maps it.
"""
