"""The files that astronomers have and those that their tools take. Nothing here touches a store."""
