"""The paper's studies: a module each, with its runs, tables and figures."""
