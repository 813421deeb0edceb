names: [golub]
