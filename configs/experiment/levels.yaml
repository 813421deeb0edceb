# @package _global_
# auto's levels on the bench and on its folder more/. Replicates differ only in their seeds.
# The fit with g known runs in replicate 0 alone.
replicates: 1
methods: [auto]

experiment:
  name: levels
  # Names from either index. If there are none, all.
  tables: ${preset:[],[nutrimouse]}
  clusters: [known, chosen]
  # A random third of more/, on which auto was not run until its rules were fixed.
  held_aside: [athenstaedt, baron_two_species, dice_immune, duchenne_urine, election_2000,
               fission_stress, haber_intestine, honeyeater, melon, ravel_vaginal, schurch_yeast,
               scmt_stem_cells, tcga_colon, tuscan_oils]
