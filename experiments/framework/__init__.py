"""What all experiments share: the typed config, the runner and the output folder."""
