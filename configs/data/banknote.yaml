names: [banknote]
