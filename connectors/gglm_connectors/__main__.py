from gglm_connectors.cli import main

main()
