# linear on batch means
batch:
  _target_: simstudy.estimators.batch.Batch
  batches: null  # 10 at n = 30, 30 at n = 60, else min(n, 60)
