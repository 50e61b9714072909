problems:
  - objective: model.py:rotor
    variables:
      damping: {low: 1e-6, high: 0.1, log: true}
      blades: {low: 2, high: 9, integer: true}
      material: {choices: [steel, alloy]}
      length: [0.5, 2]
x0: {damping: 0.01, blades: 6, material: steel, length: 1.5}
