name: study
algorithms: [de, auto]
problems:
- name: rastrigin
  dimensions: [3]
  shift: 0.2
- spring
- name: bracket
  objective: model.py:bracket
  bounds:
  - [-2.0, 2.0]
  - [-1.0, 3.0]
  - [0.0, 4.0]
  may_fail: true
seeds: 2
budget: {evaluations: 60}
shift: 0.0
shift_mode: coordinate
rotate: false
output: study
code_path: [.., /project]
executor: {kind: serial, workers: null, address: null, cpus_per_trial: 1, memory_per_trial: null, retries: 3,
  wait: 300}
tracking: {enabled: false, uri: null, experiment: null, runs: cell, study_id: null, wait: 10, required: false}
