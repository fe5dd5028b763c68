"""The paper, rebuilt: one module for each study, with its runs, tables and figures."""
