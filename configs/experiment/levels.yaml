# @package _global_
# auto's levels on the bench and on its folders more/ and fresh/. Replicates differ only in their seeds.
# The fit with g known runs in replicate 0 alone.
replicates: 1
methods: [auto]

experiment:
  name: levels
  # Names from any index. If there are none, all.
  tables: ${preset:[],[nutrimouse]}
  clusters: [known, chosen]
  # A random third of more/, which results.csv marks as a part of its own.
  held_aside: [athenstaedt, baron_two_species, dice_immune, duchenne_urine, election_2000,
               fission_stress, haber_intestine, honeyeater, melon, ravel_vaginal, schurch_yeast,
               scmt_stem_cells, tcga_colon, tuscan_oils]
  # A random third of fresh/, on which auto was not run until its chooser was fixed.
  fresh_held_aside: [alewife, alzheimer_csf, ape_fibroblasts, arabidopsis_populations, coffee_ftir,
                     diet_swap, fetal_gonads, kidney_disease, marfan_fibroblasts, onek1k_pbmc,
                     organelle_markers, psychosis_cognition, senate_109, vegetable_oils, wine_nmr]
