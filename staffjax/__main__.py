from staffjax._src.apps.cli.main import main

if __name__ == "__main__":
  main()
