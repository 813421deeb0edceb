"""What ``AutoMixture`` decides: the preparation, the columns, the model and the number of clusters.

``driver`` runs the stages. ``docs/auto.md`` gives the reason for each rule.
"""
