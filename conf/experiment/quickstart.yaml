# The papers' algorithms against L-SHADE, PSO and random search, with no optimum in the middle.
name: quickstart
algorithms: [spo, vs, mvs, hpso_ssm, sparrow, clssa, lshade, pso, random_search]
problems:
  - sphere
  - elliptic
  - step
  - schwefel_1_2
  - schwefel_2_21
  - schwefel_2_22
  - rosenbrock
  - rastrigin
  - ackley
  - griewank
  - alpine
  - salomon
dimensions: [30]
seeds: 12
budget: {evaluations: 15000}
shift: 0.2
