other: {members: 100}
