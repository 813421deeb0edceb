names: [cancer]
