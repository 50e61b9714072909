name: rotor
algorithms:
- {name: auto, batch: 1, earlier_budgets: null, label: auto}
problems:
- name: rotor
  objective: model.py:rotor
  variables:
    damping: {low: 1.0e-06, high: 0.1, log: true}
    blades: {low: 2, high: 9, integer: true}
    material:
      choices: [steel, alloy]
    length: [0.5, 2.0]
  may_fail: true
budget: {evaluations: 40}
shift: 0.0
shift_mode: coordinate
rotate: false
output: solve-finished
code_path: [.., /project]
executor: {kind: serial, workers: null, address: null, cpus_per_trial: 1, memory_per_trial: null, retries: 3,
  wait: 300}
tracking: {enabled: false, uri: null, experiment: null, runs: cell, study_id: null, wait: 10, required: false}
seed: 0
x0: {damping: 0.01, blades: 6, material: steel, length: 1.5}
