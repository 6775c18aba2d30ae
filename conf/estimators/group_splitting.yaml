# Each group corrected by the others (Tocher)
group_splitting:
  _target_: simstudy.estimators.group_splitting.GroupSplitting
  groups: 2
