name: smoke
figures:
  users: {vary: num_users, values: [4, 6]}
