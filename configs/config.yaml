defaults:
  - schema
  - _self_
  - data: paper
  - device: auto
  - method/micl: paper
  - method/auto: default
  - method/sparse_kmeans: paper
  - method/stepwise: paper
  - experiment: ???
  - override hydra/job_logging: stdout

# full or quick. In any config file, ${preset:A,B} is A at full size and B in the quick preset.
preset: full
replicates: 1
# Replicates are numbered from here, so that several jobs can share one study.
first_replicate: 0
seed: 0
out: results/${oc.select:experiment.name,sweep}
methods: [micl]
# The address of a Dask scheduler, as in tcp://HOST:8786. With one, a large data.path stays on disk.
scheduler: null

data:
  # A file of your own, in any format that gpuvarsel.read_table reads. It replaces data.names.
  path: null
  # Its column of known groups, columns to leave out, and column of row names.
  truth: null
  exclude: []
  id: null
  transpose: false
  # With a scheduler, its workers read an .h5ad, .zarr or .bed whose matrix takes more bytes.
  lazy_above: 268435456
  # Searched for NAME.csv and the R data files before anything is downloaded.
  folder: ${oc.env:GPUVARSEL_DATA,null}
  # Where downloads are kept. null is the user's cache folder.
  cache: null
  mirror: https://raw.githubusercontent.com

device:
  # null is the job's share of the cores in a parallel sweep, and torch's choice otherwise.
  threads: null
  # Bytes of working memory for the estimator. null is its default.
  memory_budget: null

# The runner writes every file itself, so that a folder which it refuses stays as it was.
hydra:
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: ${out}
    subdir: .
  job:
    name: gpuvarsel
