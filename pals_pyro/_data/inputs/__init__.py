"""The three ways in: tables, graphs and arrays, each as the fields of `ContactData`."""
