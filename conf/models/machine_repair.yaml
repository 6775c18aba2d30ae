# Down time of 5 machines with one repairer
machine_repair:
  _target_: simstudy.models.machine_repair.MachineRepair
  machines: 5
  failure_rate: 0.2
  repair_rate: 1.0
  failures: 10
  cost: null
