from benchmarks.running import main

main()
