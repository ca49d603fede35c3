"""The measures that need more of a store than its trials one by one."""
