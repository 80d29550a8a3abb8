single_cycle:
  filters:
    denkf: examples.denkf:DEnKF
cycled:
  filters:
    denkf:
      class: examples.denkf:DEnKF
      options: {share: 0.5}
