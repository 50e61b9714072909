algorithms: [de, auto]
problems:
  - {name: rastrigin, shift: 0.2, dimensions: 3}
  - spring
  - objective: model.py:bracket
    bounds: [[-2, 2], [-1, 3], [0, 4]]
    may_fail: true
seeds: 2
budget: 60
