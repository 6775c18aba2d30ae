# Longest path of a network of 5 activities
activity_network:
  _target_: simstudy.models.activity_network.ActivityNetwork
  rates: [1, 1, 1, 1, 1]
  cost: null
