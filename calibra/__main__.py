from calibra.cli import main

if __name__ == "__main__":  # not in a worker that is spawned
    main()
