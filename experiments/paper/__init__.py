"""The experiments of Marbac and Sedki's paper."""
