names: [banknote, coffee, wine, cancer, golub]
