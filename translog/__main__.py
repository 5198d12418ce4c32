from translog.cli import main

raise SystemExit(main())
