other: {members: 20, inflation: 1.2}
