other: {members: 200}
