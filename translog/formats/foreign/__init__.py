"""Other ecosystems' formats, which are read and never written: CT, Sigstore and Sigsum."""
