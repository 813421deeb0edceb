names: [coffee]
