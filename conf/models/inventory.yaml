# Cost of an (s, S) inventory over 30 periods
inventory:
  _target_: simstudy.models.inventory.Inventory
  reorder_point: 20
  order_up_to: 40
  demand: 25
  periods: 30
  setup_cost: 32
  unit_cost: 3
  holding_cost: 1
  shortage_cost: 5
  cost: null
