from experiments.sweeps import main

main()
