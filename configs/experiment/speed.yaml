# @package _global_
# The speed benchmark. Run nothing else meanwhile.
defaults:
  - override /method/micl: default

# Our time is the mean over this many seeds. A peer runs once.
replicates: ${preset:10,1}

experiment:
  name: speed
  # There are more, each with a group of keys below: batch, host, scanpy, analyst, earlier, command,
  # whole, maps, streamed and scaling.
  parts: [varsellcm, clustvarsel, work, large, reading]
  # Whether to call the R packages, where R has them.
  peers: ${preset:true,false}
  # "scenario N" is design N of scenarios.yaml.
  # A table that cannot be found is left out, with a note. Three need NAME.csv in data.folder.
  varsellcm: ${preset:[wine,cancer,golub,sorlie,scenario 3,scenario 4,scenario 5,heart],[wine]}
  clustvarsel: ${preset:[crabs,banknote,wine],[wine]}
  work: ${preset:[wine,golub,scenario 5],[scenario 3]}
  # A rival is scikit-learn's diagonal GaussianMixture with 5 starts.
  large:
    - {form: dense, n_rows: "${preset:1000,100}", n_columns: 100}
    - {form: dense, n_rows: "${preset:10000,300}", n_columns: 100}
    - {form: dense, n_rows: "${preset:100000,1000}", n_columns: 100}
    - {form: dense, n_rows: "${preset:1000000,10000}", n_columns: 100, rival: true}
    - {form: dense, n_rows: 200, n_columns: "${preset:2000,20}"}
    - {form: dense, n_rows: 200, n_columns: "${preset:20000,200}"}
    - {form: dense, n_rows: 200, n_columns: "${preset:200000,2000}"}
    - {form: sparse, n_rows: "${preset:50000,500}", n_columns: "${preset:20000,200}"}
  # Whether each large table, and each of the part scanpy, gets a new process, so that its peak
  # memory can be measured.
  memory: ${preset:true,false}
  # Multiplies the sizes of the files.
  reading_scale: ${preset:1.0,0.005}
  batch:
    # The paper's scenarios, and how many tables of each are fitted.
    scenarios: ${preset:[2,3],[2]}
    tables: ${preset:100,4}
    # fit_many and the loop take turns.
    rounds: ${preset:5,1}
  host:
    # Tables of the bench, each given to AutoMixture in these forms.
    tables: ${preset:[pbmc_facs,chiaretti],[nutrimouse]}
    forms: [sparse, array, frame]
    rounds: ${preset:3,1}
  scanpy:
    # The Python of an environment that has scanpy and igraph. null leaves the peer out.
    python: null
    # Counts of the bench, and then the sizes of simulated tables.
    tables: ${preset:[pbmc_facs,mix_celseq2_5cl],[]}
    cells: ${preset:[10000,100000],[60,600]}
    genes: ${preset:20000,300}
  analyst:
    # Tables of the bench. If there are none, all its tables of these kinds, which may be
    # expression, counts, narrow and mixed.
    tables: ${preset:[],[nutrimouse]}
    kinds: [expression]
    # The two take turns, with a new seed in each round.
    rounds: ${preset:3,1}
  earlier:
    # The root of another checkout of this package. null leaves it out.
    folder: null
    # Tables of the bench.
    tables: ${preset:[bladderbatch,chiaretti,sc_pollen,lymphoma,yeoh-2002-v2,ramaswamy-2001],[nutrimouse]}
    seeds: ${preset:5,2}
    # Data sets for `gpuvarsel fit --check`. The quick preset fixes g, and makes fewer refits.
    check: ${preset:[golub],[wine]}
  command:
    rounds: ${preset:7,1}
  whole:
    python: ${experiment.scanpy.python}
    # Each is a table of counts of the bench or a number of simulated cells, as h5ad or csv.
    # Simulated cells in an h5ad may have batches, as in {cells: 4000, format: h5ad, batches: 3}.
    files:
      - {table: "${preset:pbmc_facs,mouse_diet}", format: h5ad}
      - {table: "${preset:pbmc_facs,mouse_diet}", format: csv}
      - {cells: "${preset:100000,300}", format: h5ad}
      - {cells: "${preset:10000,100}", format: csv}
    genes: ${preset:20000,300}
    # The two take turns. A first round, which is not counted, comes before these.
    rounds: 1
  maps:
    python: ${experiment.scanpy.python}
    # Tables of the bench, which scanpy gets as the analyst prepares that kind.
    counts: ${preset:[pbmc_facs,mix_10x_5cl,mix_celseq2_5cl,haber_intestine,paul_marrow],[]}
    expression: ${preset:[bhattacharjee-2001,chiaretti,ramaswamy-2001,sc_pollen,yeoh-2002-v2],[sorlie]}
  scaling:
    dosage_rows: ${preset:2000,100}
    dosage_columns: ${preset:50000,300}
    # The clusters of the models whose fit indices are timed, and the rows of their tables.
    clusters: ${preset:[4,20,40],[2,3]}
    index_rows: ${preset:1200,60}
  streamed:
    # Its environment needs dask, annoy and sklearn-ann too.
    python: ${experiment.scanpy.python}
    # `gpuvarsel auto` on a table, or `gpuvarsel fit`, or scanpy on the cells. With -tenth, a case
    # has a tenth of the cells or of the columns, and ours is run in memory too.
    cases: [cells-tenth, cells, dosages-tenth, dosages, dosages-fit-tenth, dosages-fit,
      gaussian-tenth, gaussian, gaussian-fit-tenth, gaussian-fit, scanpy-tenth, scanpy]
    # Keeps the tables, 13 GB at full size, for later runs, and each case's outputs under results/.
    # With null, each case writes its table to a temporary folder.
    folder: null
    cells: ${preset:2000000,6000}
    genes: ${preset:20000,1000}
    dosage_rows: ${preset:2000,200}
    gaussian_rows: ${preset:400,100}
    # Of both wide tables.
    columns: ${preset:1000000,20000}
    # The --memory under which a table is streamed, and that under which it is loaded.
    memory: ${preset:64M,64K}
    loaded_memory: 1000G
    # Seconds after which scanpy is stopped.
    limit: 3600
