names: [wine]
