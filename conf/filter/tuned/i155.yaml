# `other` is for any filter that is not named here, such as a plugin.
other: {members: 200}
